"""The methods that choose relations: policy iteration, and the published LPs and LMIs."""
