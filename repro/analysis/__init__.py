"""What a finished model gives besides a sweep: poles, gradients and a state-space system (docs/analysis.md)."""
