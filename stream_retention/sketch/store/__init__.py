"""What is held: waiting clicks, sessions, the timeline of visits, and the windows over it."""
