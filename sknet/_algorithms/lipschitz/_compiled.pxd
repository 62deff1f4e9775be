include "_planes.pxd"
