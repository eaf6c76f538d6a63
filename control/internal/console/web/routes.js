// Every page of the console, in the order of the navigation.
import { branchesPage } from './pages/branches.js'
import { connectPage } from './pages/connect.js'
import { projectsPage } from './pages/projects.js'

/** @type {Route<Context>[]} */
export const platformRoutes = [
  { path: '', title: 'Projects', icon: 'grid', page: projectsPage },
]

/** @type {Route<ProjectContext>[]} */
export const projectRoutes = [
  { path: '', title: 'Branches', icon: 'branch', page: branchesPage },
]

/** @type {Route<BranchContext>[]} */
export const branchRoutes = [
  { path: '', title: 'Connect', page: connectPage },
]
