"""What must be found, a file a question. ``docs/questions.md`` states each."""
