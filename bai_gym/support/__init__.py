"""What every floor may use: checks of arguments, users' text, files that are whole or absent."""
