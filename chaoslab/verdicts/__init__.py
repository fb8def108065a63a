"""From growth rates to verdicts: errors, extinction, recurrence, and rounds that stop when they know."""
