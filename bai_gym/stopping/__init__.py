"""When the evidence is enough, a file a rule. ``docs/stopping.md`` states each, and leads to its proof."""
