"""The input, tool and output gates."""
