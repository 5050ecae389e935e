"""A cohort's table, plot and overlap maps."""
