package secrets

// ConsoleProof signs the ids of a console's session, link or download for one purpose.
func (k *MasterKey) ConsoleProof(purpose string, ids ...string) []byte {
	return k.derive(append([]string{"console", purpose}, ids...)...)
}
