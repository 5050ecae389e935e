"""Motion and eddy-current correction and outlier detection, the job of FSL's eddy."""
