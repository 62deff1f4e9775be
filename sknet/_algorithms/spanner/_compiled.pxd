include "_cones.pxd"
