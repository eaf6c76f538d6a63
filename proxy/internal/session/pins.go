package session

import "math/bits"

// pin is a reason for which a client keeps its backend between transactions.
type pin uint16

const (
	pinListen pin = 1 << iota
	pinAdvisoryLock
	pinCursor
	pinTemporary
	pinPrepared
	pinStatements
	pinSettings
	pinUnmovable
	pinUnknown
)

// PinReasons lists all that Pin can return.
func PinReasons() []string {
	return []string{
		"listen", "advisory_lock", "held_cursor", "temporary_table", "sql_prepare",
		"statement_limit", "untracked_setting", "unmovable_state", "unknown_state",
	}
}

func (m *Machine) pins() pin {
	pins := m.state.pins | m.state.lasting
	if m.statements.untracked || m.statements.unnamed != nil && m.statements.unnamed.tooLarge {
		pins |= pinStatements
	}
	if m.exchange.lost {
		pins |= pinUnknown
	}
	return pins
}

// Pin returns the first reason for which a client in transaction mode cannot leave its backend, or "".
func (m *Machine) Pin() string {
	pins := m.pins()
	if pins == 0 || !m.TakesTurns() {
		return ""
	}
	return PinReasons()[bits.TrailingZeros16(uint16(pins))]
}
