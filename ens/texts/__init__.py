"""Text as a detector should see it."""
