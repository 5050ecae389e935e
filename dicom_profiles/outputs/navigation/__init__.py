"""The series that navigation stations read: axial T1s and Brainlab's objects."""
