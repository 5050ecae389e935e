"""The alpha rhythm with eyes closed and open, after Renauld et al. (2016). It needs the `eeg` extra."""
