include "_cells.pxd"
include "_friends.pxd"
include "_clumps.pxd"
include "_builder.pxd"
