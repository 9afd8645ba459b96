"""The parts that count clicks into per-item visit histograms over sliding windows. No I/O."""
