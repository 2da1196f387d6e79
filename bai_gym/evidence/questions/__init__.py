"""The questions that can be asked about the arms, each in its own file. ``docs/questions.md`` states them."""
