package postmaster

// Yield makes the server give way to others for the processor and the disk, from now on. Without root that cannot be undone.
func (s *Server) Yield() error {
	s.yields.Store(true)
	postmasters, _, err := s.folder.processes()
	for _, pid := range postmasters {
		lowerPriority(pid)
	}
	if err != nil {
		return err
	}
	// Listed again, since those that are forked from now on inherit it.
	_, children, err := s.folder.processes()
	for _, pid := range children {
		lowerPriority(pid)
	}
	return err
}

// niceness gives a process a ninth of the time of an ordinary one that wants the same core.
const niceness = 10
