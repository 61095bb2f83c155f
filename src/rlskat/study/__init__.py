"""The stages and stores that analyses share."""
