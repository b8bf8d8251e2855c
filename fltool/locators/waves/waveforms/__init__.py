"""Compare whole waveforms with those that the network predicts, to improve on a location from first arrivals."""
