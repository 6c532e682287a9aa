"""The index: systems, colours, scenarios, rules and windows, and how a history is graded."""
