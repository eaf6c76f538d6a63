package fleet

import "slices"

// Gateway is what a Member answers for.
type Gateway interface {
	// Connections returns the clients of a branch, in the order of their serials.
	Connections(projectID, branchID string) []Connection
	EndConnection(projectID, branchID, id string)
	// Cancel reports whether the key is that of a client.
	Cancel(processID, secret uint32) bool
}

// answerTo gives an empty answer to a kind of question that only a newer version knows.
func answerTo(question message, gateway Gateway) answer {
	clients := func(wanted func(Connection) bool) []Connection {
		return slices.DeleteFunc(gateway.Connections(question.ProjectID, question.BranchID), func(c Connection) bool { return !wanted(c) })
	}
	switch question.Kind {
	case cancelQuery:
		return answer{Found: gateway.Cancel(question.ProcessID, question.Secret)}
	case listClients:
		later := clients(func(c Connection) bool { return c.Serial > question.After })
		return answer{Connections: later[:min(len(later), max(question.Limit, 0))]}
	case findClient, endClient:
		found := clients(func(c Connection) bool { return c.ID == question.ConnectionID })
		if question.Kind == endClient {
			gateway.EndConnection(question.ProjectID, question.BranchID, question.ConnectionID)
		}
		return answer{Found: len(found) > 0, Connections: found}
	default:
		return answer{}
	}
}
