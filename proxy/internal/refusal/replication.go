package refusal

const classReplication = "replication"

// PhysicalReplication is for any replication connection but a logical one.
func PhysicalReplication() *Error {
	return refuse(classReplication, "0A000", "", "physical replication is not offered: for logical replication, connect with replication=database")
}

// PooledReplication is for a logical replication connection to the pooled port.
func PooledReplication() *Error {
	return refuse(classReplication, "0A000", "", "the pooled port carries no replication: connect to the direct port, with the role's direct_url")
}

// RoleMayNotReplicate is for a logical replication connection of a role without that right.
func RoleMayNotReplicate(role string) *Error {
	return refuse(classReplication, "0A000", "",
		`role "%s" may not open replication connections: add a role that may, with "axm roles add BRANCH NAME --replication"`, role)
}

// ReplicationOff is for a logical replication connection to a branch without logical_replication.
func ReplicationOff(slug, id string) *Error {
	return refuse(classReplication, "0A000", "",
		`branch "%s" has logical replication turned off: turn it on with PATCH /v1/branches/%s {"logical_replication": true}`, slug, id)
}
