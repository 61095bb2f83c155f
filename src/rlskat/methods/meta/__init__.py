"""Set tests across cohorts, from each cohort's scores and their covariance."""
