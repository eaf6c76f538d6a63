package session

import (
	"unique"

	"axiomdb/proxy/internal/sqlscan"
)

// Backend is what the gateway knows of one backend's session. Only the machine
// to which the backend is attached touches it.
type Backend struct {
	// Used is set once the session may differ from a fresh login's between clients.
	Used bool
	// Unreliable is set when the session may hold what is not recorded here, and what no cleaning removes.
	Unreliable bool

	openedName, defaultRole string // application_name and role, as RESET leaves them

	statements     map[string]*heldStatement
	statementBytes int
	unnamed        uint64 // the serial of the unnamed statement; 0 for none
	clock          uint64 // counts attachments

	settings        overrides
	applicationName string
	sequences       uint64 // marks the transactions that set currval; 0 for none

	lastClient    uint64
	suspectClient uint64 // the last one whose transaction had to be inspected in full; 0 after RESET ALL

	journal      journal
	doubt        *sqlscan.Effects // what the last client may have done unnoticed
	placeholders placeholders

	readOnly       bool // default_transaction_read_only, as last reported
	forcedReadOnly bool // by the gateway

	// Kept here and not with the client, because there are far fewer backends.
	buffer          []byte
	spareQueue      queue
	spareStatements []*statement
}

// heldStatement is a named statement that exists on a backend.
type heldStatement struct {
	serial   uint64 // of the client's statement that it was made for
	form     unique.Handle[form]
	parsedAt uint64 // the pool's serial then
	size     int
	lastUse  uint64
}

// NewBackend describes a fresh session that reported these parameters.
func NewBackend(parameters map[string]string, applicationName, defaultRole string) *Backend {
	return &Backend{
		openedName: applicationName, applicationName: applicationName, defaultRole: defaultRole,
		readOnly: parameters[readOnlySetting] == "on",
	}
}

// Discarded records DISCARD ALL, outside any machine. parameters are those of the login.
func (b *Backend) Discarded(parameters map[string]string) {
	clean := NewBackend(parameters, b.openedName, b.defaultRole)
	clean.Unreliable, clean.journal, clean.placeholders = b.Unreliable, b.journal, b.placeholders
	*b = *clean
}

// KeepOwn reports whether the backend has a statement of the gateway's. If not, the caller prepares it.
func (b *Backend) KeepOwn(name string) bool {
	held := b.statements[name]
	if held == nil {
		b.hold(name, &heldStatement{})
		b.Used = true
		return false
	}
	held.lastUse = b.clock
	return true
}

// ForgetUnnamed records that a simple query ran outside any machine.
func (b *Backend) ForgetUnnamed() { b.unnamed = 0 }

func (b *Backend) hold(name string, held *heldStatement) {
	b.drop(name)
	if b.statements == nil {
		b.statements = map[string]*heldStatement{}
	}
	held.lastUse = b.clock
	b.statements[name] = held
	b.statementBytes += held.size
}

func (b *Backend) drop(name string) {
	if name == "" {
		b.unnamed = 0
	} else if held := b.statements[name]; held != nil {
		b.statementBytes -= held.size
		delete(b.statements, name)
	}
}
