"""A camera model that makes seeded cases without end: a scene, a blur, a sensor and its processing."""
