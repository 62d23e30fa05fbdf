"""The central node: pooling, clearing, dispatch and measurement."""
