"""Centiles and z-scores, reference tables, LMS tables and calibration."""
