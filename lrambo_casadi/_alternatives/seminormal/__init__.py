"""The semi-normal step as published, and other updates of what it stores."""
