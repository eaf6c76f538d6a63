package axm

import "testing"

func TestBranchFromCreationToDeletion(t *testing.T) {
	t.Parallel()
	axm, project := newProject(t)
	axm.Fails(t, 0, "Created "+project.Name()+"/add-coupons, which expires in 7 days", "branches", "create", "add-coupons", "--lifespan", "7D")
	axm.Fails(t, 6, "axm branches list", "branches", "create", "add-coupons")
}
