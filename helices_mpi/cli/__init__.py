"""The helices command. Private."""
