"""What bears on the place besides the waveforms."""
