"""What plastic synapses have learnt. It belongs to no backend."""
