package control_test

// roleRows are those of database roles and replication.
func roleRows(_ *platform, c cast) []routeRow {
	main, child, ciBranch := "/v1/branches/"+c.mainID, "/v1/branches/"+c.childID, "/v1/branches/"+c.ciBranchID
	get := func(path string) func(client) reply {
		return ifDedicated(func(as client) reply { return as.get(path) })
	}
	remove := func(path string) func(client) reply {
		return ifDedicated(func(as client) reply { return as.delete(path) })
	}
	post := func(path string, body object) func(client) reply {
		return ifDedicated(func(as client) reply { return as.post(path, body) })
	}
	named := object{"name": "analyst"}
	return []routeRow{
		{"listRoles", team + holders, outsiders, get(child + "/roles")},
		{"listRoles", team, outsiders + holders, get(main + "/roles")},
		{"addRole", editors + developers, outsiders, post(child+"/roles", named)},
		{"addRole", editors + developers + ci, outsiders + holders, post(ciBranch+"/roles", named)},
		{"addRole", owners, outsiders + holders, post(main+"/roles", named)},
		{"dropRole", editors + developers, outsiders, remove(child + "/roles/analyst")},
		{"dropRole", owners, outsiders + holders, remove(main + "/roles/analyst")},
		{"listPublications", team + holders, outsiders, get(child + "/publications")},
		{"listReplicationSlots", team + holders, outsiders, get(child + "/replication-slots")},
		{"createPublication", owners, outsiders, post(child+"/publications", named)},
		{"dropPublication", owners, outsiders, remove(child + "/publications/analyst")},
		{"dropReplicationSlot", owners, outsiders, remove(child + "/replication-slots/analyst")},
	}
}
