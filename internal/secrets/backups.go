package secrets

// CatalogBackupKey authenticates backups of the catalog, whose SQL a restore runs as an admin.
func (k *MasterKey) CatalogBackupKey() []byte { return k.derive("catalog-backup") }
