import type { ClientStatus, ServiceStatus } from '../protocol/enums.js';
import {
  AccessDeniedSoftnetException,
  DisabledSoftnetException,
  ServiceTypeConflictSoftnetException,
  SiteDisabledSoftnetException,
  SiteStructureMismatchSoftnetException,
  type SoftnetException,
} from '../protocol/exceptions.js';

/** The exception that explains a status other than Online and Offline. */
export function blockedBy(status: ClientStatus | ServiceStatus): SoftnetException {
  switch (status) {
    case 'ServiceTypeConflict':
      return new ServiceTypeConflictSoftnetException('the site has another service type or contract author');
    case 'SiteStructureMismatch':
      return new SiteStructureMismatchSoftnetException(
        "this service's structure differs from the site's; an administrator must apply it",
      );
    case 'AccessDenied':
      return new AccessDeniedSoftnetException("the site does not admit this client's user");
    case 'SiteDisabled':
      return new SiteDisabledSoftnetException('an administrator has disabled the site');
    default:
      return new DisabledSoftnetException('an administrator has disabled this account');
  }
}
