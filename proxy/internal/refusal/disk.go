package refusal

// DiskFull ends a session whose backend is stopped for lack of disk space.
func DiskFull() *Error {
	return refuse("disk_full", "53100", "Free space with TRUNCATE or DROP TABLE, delete a branch, or have the operator add space.",
		"the server's disk is nearly full, so this session was ended")
}
