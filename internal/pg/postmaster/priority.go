package postmaster

// niceness gives a process a ninth of the time of an ordinary one that wants the same core.
const niceness = 10

// Yield makes the server give way to others for the processor and the disk. Without root that cannot be undone.
// It reports whether it must be repeated for the backends that start later.
func (s *Server) Yield() (again bool, err error) {
	s.yields.Store(true)
	postmasters, _, err := s.folder.processes()
	for _, pid := range postmasters {
		lowerPriority(pid)
	}
	if err != nil {
		return true, err
	}
	// Listed again, since those that are forked from now on inherit it.
	_, children, err := s.folder.processes()
	for _, pid := range children {
		lowerPriority(pid)
	}
	return lowerSessions(children), err
}
