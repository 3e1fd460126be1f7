"""From the policies' intents to OTD commands, and the record of what was sent."""
