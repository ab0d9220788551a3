"""What any standard can give on request, under `[exhibits]`."""
