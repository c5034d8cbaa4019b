"""Adding sites up, and measuring how a total changes: what fits, batches and analyses share."""
