include "_collectors.pxd"
include "_bucket_search.pxd"
