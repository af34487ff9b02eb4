# A site file of version 0.1. Never edit this file.
version: 1
origin: {latitude: 51.76, longitude: -1.26, altitude: 110.0}
start: {x: 0.0, y: 0.0, z: 1.5, yaw_deg: 20.0}
stations:
  - {name: north, position: [30.0, 22.0, 6.0], yaw_deg: -90.0}
buildings:
  - {footprint: [[10.0, 40.0], [30.0, 40.0], [30.0, 50.0], [10.0, 50.0]], height: 12.0}
