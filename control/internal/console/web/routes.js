// Every page of the console, in the order of the navigation.
import { apiReferencePage } from './pages/api-reference.js'
import { platformAuditPage, projectAuditPage } from './pages/audit.js'
import { backupsPage } from './pages/backups.js'
import { branchesPage } from './pages/branches.js'
import { connectPage } from './pages/connect.js'
import { connectionsPage } from './pages/connections.js'
import { diffPage } from './pages/diff.js'
import { extensionsPage } from './pages/extensions.js'
import { metricsPage } from './pages/metrics.js'
import { projectsPage } from './pages/projects.js'
import { sqlPage } from './pages/sql.js'
import { tablesPage } from './pages/tables.js'
import { usagePage } from './pages/usage.js'

/** @type {Route<Context>[]} */
export const platformRoutes = [
  { path: '', title: 'Projects', icon: 'grid', page: projectsPage },
  { path: 'audit', title: 'Platform audit', icon: 'list', page: platformAuditPage, listed: ({ me }) => me.admin },
  { path: 'api', title: 'API reference', icon: 'book', page: apiReferencePage },
]

/** @type {Route<ProjectContext>[]} */
export const projectRoutes = [
  { path: '', title: 'Branches', icon: 'branch', page: branchesPage },
  { path: 'usage', title: 'Usage', icon: 'chart', page: usagePage, listed: ({ can }) => can('viewer') },
  { path: 'backups', title: 'Backups', icon: 'archive', page: backupsPage, listed: ({ can }) => can('viewer') },
  { path: 'audit', title: 'Audit trail', icon: 'list', page: projectAuditPage, listed: ({ can }) => can('viewer') },
]

/** @param {BranchContext} context */
const mayReadContent = ({ role }) => role !== 'viewer'

/** @type {Route<BranchContext>[]} */
export const branchRoutes = [
  { path: '', title: 'Connect', page: connectPage },
  { path: 'tables', title: 'Tables', page: tablesPage, listed: mayReadContent },
  { path: 'sql', title: 'SQL', page: sqlPage, listed: mayReadContent },
  { path: 'diff', title: 'Diff', page: diffPage, listed: mayReadContent },
  { path: 'metrics', title: 'Metrics', page: metricsPage },
  { path: 'connections', title: 'Connections', page: connectionsPage },
  { path: 'extensions', title: 'Extensions', page: extensionsPage },
]
