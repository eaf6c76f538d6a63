import { facts } from '../ui/content.js'

/** @param {BranchContext} context */
export function connectPage({ branch }) {
  return facts([['Database', branch.database_name]])
}
