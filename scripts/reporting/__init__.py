"""Tables, files and plots that the commands share."""
