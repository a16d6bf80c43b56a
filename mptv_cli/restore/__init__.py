"""From arrays and a kernel to results: the steps behind `api.deblur`."""
