"""When the evidence is enough, a file a rule. ``docs/stopping.md`` states each with its proof or source."""
