"""The series that users hold, and the operations on them."""
