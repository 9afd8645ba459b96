"""What passes between the stages: fields from the formats, and clicks from the rules."""
