"""Readers of MATLAB and NumPy files of named arrays, and of the layouts in which labs store EEG."""
