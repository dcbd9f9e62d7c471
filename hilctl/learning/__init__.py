"""From the journal to the next input: probes, the estimate and the law."""
