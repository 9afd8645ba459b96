"""From clicks to per-item visit histograms over sliding windows. No I/O."""
