package session

import (
	"axiomdb/proxy/internal/sqlscan"
)

// sessionState is what a client has in its session, apart from protocol-level statements.
type sessionState struct {
	settings      overrides
	custom        []string      // the names of the custom settings that it may have set for the session
	defined       placeholders  // those that it has set at all
	sequences     uint64        // the mark of the backend that holds its currval
	drew          bool          // this transaction is an insert in autocommit
	suspect       sqlscan.Flags // what may have changed since the last inspection: those of Suspect, and Dynamic
	localSettings bool          // this transaction may have changed settings for itself
	pins          pin           // from the last inspection
	lasting       pin           // those that no inspection can lift
	refused       bool          // the last backend did not take its settings
}

// unsure reports whether the settings in force may differ from those recorded.
func (s *sessionState) unsure() bool {
	return s.suspect != 0 || s.localSettings || (s.pins|s.lasting)&(pinSettings|pinUnknown) != 0
}

func (s *sessionState) suspectIf(condition bool) {
	if condition {
		s.suspect |= sqlscan.Suspect
	}
}

func (s *sessionState) note(effects *sqlscan.Effects) {
	known := sqlscan.Effects{Flags: effects.Flags, CustomSettings: s.custom}
	known.Add(&sqlscan.Effects{CustomSettings: effects.CustomSettings})
	s.custom = known.CustomSettings
	s.suspect |= known.Flags & (sqlscan.Suspect | sqlscan.Dynamic)
	s.localSettings = s.localSettings || known.Flags&sqlscan.LocalSettings != 0
	if known.Flags&sqlscan.UnknownSetting != 0 {
		s.lasting |= pinSettings
	}
	if known.Flags&sqlscan.Unmovable != 0 {
		s.lasting |= pinUnmovable
	}
}
